"""Tables, as text or workbooks."""
