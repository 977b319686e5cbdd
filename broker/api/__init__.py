"""The JSON routes for agents and their administrators."""
