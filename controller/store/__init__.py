"""What is kept on disk: sessions, their needs and leases, and what chargers have taught us."""
