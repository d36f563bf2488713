"""What is kept on disk: sessions, what chargers and meters have taught us, and what operators have set."""
