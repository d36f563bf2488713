"""What outlives a restart: sessions, and what is known of each charger."""
