"""The exact finish, by maximum flow."""
