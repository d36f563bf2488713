"""Sites and days that ship with the product."""
