"""What all the reports share: number formats, tables, charts and the page layout."""
