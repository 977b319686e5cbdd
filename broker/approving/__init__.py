"""Asking a person, and recording or ending their approval."""
