"""What can be connected: connectors, provider presets, scope rules and calls to providers."""

from connectors.moved_modules import keep_old_paths

keep_old_paths()
