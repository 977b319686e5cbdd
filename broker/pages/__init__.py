"""What the consent page shows, and the agents' part of My Connections."""
