"""The files that users bring: sessions and prices, however they were saved."""
