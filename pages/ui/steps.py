"""The pages, in the order of the walk."""

from typing import NamedTuple


class Step(NamedTuple):
    title: str
    icon: str
    question: str


STEPS = {
    "start": Step("Start", ":material/home:", "What is this, and can I see it on an example?"),
    "data": Step(
        "Data",
        ":material/table:",
        "Did it read my file correctly, and what do my data look like?",
    ),
    "rings": Step(
        "Rings", ":material/forest:", "Where are the rings, and what is each one's density?"
    ),
    "normality": Step("Normality", ":material/ssid_chart:", "May I treat the data as normal?"),
    "separability": Step(
        "Separability",
        ":material/grid_on:",
        "Is the covariance separable, and what does it say about each factor?",
    ),
    "anova": Step("ANOVA", ":material/bar_chart:", "Which means differ, and by how much?"),
    "trends": Step(
        "Trends",
        ":material/trending_up:",
        "How does the response change with depth, height or time?",
    ),
    "questions": Step(
        "Questions",
        ":material/help:",
        "Did the treatment work, is it warming, does rain matter? Ask your own question.",
    ),
    "report": Step(
        "Report",
        ":material/description:",
        "What do I put in my paper, and how do I come back to this?",
    ),
    "lab": Step(
        "Lab", ":material/science:", "How do these methods behave, and how many trees do I need?"
    ),
}
