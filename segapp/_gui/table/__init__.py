"""The table of objects under the canvas, with its filter, histogram, gallery and summary."""
