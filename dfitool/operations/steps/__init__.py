"""These modules hold the steps that several commands share."""
