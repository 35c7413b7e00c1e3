"""A row is a function that takes a Lab and yields Figures. Wrong data raises Failure."""
