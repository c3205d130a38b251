"""Split text and worksheets into cells, without asking what the cells mean."""
