"""What exists for CAIPE's own runtimes."""
