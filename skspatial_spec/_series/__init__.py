"""What only time has: seasons, shifts in level, volatility, and forecasts."""
