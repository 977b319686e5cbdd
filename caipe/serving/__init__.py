"""Starting the server and its workers, and the upkeep that they share."""
