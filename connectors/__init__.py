"""What can be connected: connectors, provider presets, scope rules and calls to providers."""
