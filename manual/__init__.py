"""What turns docs/ into a site, and draws its pictures."""
