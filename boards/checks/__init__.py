"""What a routed design must pass before it is packed into a bitstream."""
