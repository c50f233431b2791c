"""One engine for batching, seeding, joblib and progress, and the schemes that plug into it."""
