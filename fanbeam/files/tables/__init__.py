"""Tables of numbers in text, as programs, spreadsheets and people in any locale write them."""
