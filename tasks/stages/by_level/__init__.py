"""`--by`: a whole run for each level of a column, and one page over them."""
