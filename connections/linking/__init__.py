"""Connecting, relinking and disconnecting an account."""
