"""A posterior, and what it says at encoded rows. No pandas here."""
