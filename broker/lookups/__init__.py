"""Reading, for each request, who is meant and what they approved."""
