"""Tables written as text, CSV, JSON, XLSX and HTML."""
