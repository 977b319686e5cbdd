"""Route rules: what each call to a provider's API needs, as data. Nothing here needs Django."""
