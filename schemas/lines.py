"""The Schedule P lines of business."""

LINES = {
    "CA": "Commercial auto liability",
    "MC": "Medical liability, claims made",
    "MO": "Medical liability, occurrence",
    "OO": "Other liability, occurrence",
    "PC": "Product liability, claims made",
    "PO": "Product liability, occurrence",
    "PP": "Private passenger auto",
    "SL": "Special liability",
    "WC": "Workers' compensation",
}


ALL_LINES = "ALL"
"""The key of figures and priors that span every line."""
