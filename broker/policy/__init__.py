"""What an agent may have. Nothing here reads the database or calls a provider."""
