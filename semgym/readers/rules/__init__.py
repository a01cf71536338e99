"""Rankings that follow from rules, such as ``age <= oldest``, which compare a person's facts with an object's."""
