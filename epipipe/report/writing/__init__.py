"""The files beside the page: CSV tables, PNG and SVG figures, and safe names for both."""
