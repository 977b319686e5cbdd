"""Agents, their sessions, custom scopes, users' consent and scope checks."""

from connectors.moved_modules import keep_old_paths

keep_old_paths()
