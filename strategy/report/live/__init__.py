"""The text and charts of the live page, and the debrief."""
