"""The pictures. They need matplotlib, but no display."""
