"""Agents, their sessions, custom scopes, users' consent and scope checks."""
