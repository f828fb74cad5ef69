"""What every layer shares: settings, messages, packets, times and units."""
