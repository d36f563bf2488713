"""What the core knows of each charger, connector and session."""
