"""What a net remembers of its event, in `net.shutoff_record`."""
