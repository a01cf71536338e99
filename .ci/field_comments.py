"""A Griffe extension that shows the comment beside a class's field as that field's documentation."""

import re

import griffe


class FieldComments(griffe.Extension):
    def on_attribute_instance(self, *, node, attr, agent, **_):
        if attr.docstring or not attr.parent.is_class or not isinstance(agent, griffe.Visitor):
            return

        # The comment ends the field's line, or stands alone on the line above.
        lines = agent.code.splitlines()
        beside = re.search(r"  # (.*)", lines[node.end_lineno - 1])
        above = re.fullmatch(r"\s*# (.*)", lines[node.lineno - 2])
        if comment := beside or above:
            attr.docstring = griffe.Docstring(comment[1], parent=attr)
