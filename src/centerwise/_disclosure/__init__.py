"""What a copy for others may show, decided by declared roles alone."""
