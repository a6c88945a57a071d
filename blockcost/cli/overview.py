"""The first page of help: the commands, grouped by the question that they answer."""

from cyclopts import App, Group

QUESTIONS = {
    "How much is lost, and what does it cost?": ("init", "run", "solve", "simulate", "tail"),
    "How much capacity is needed, and what if things change?": ("plan", "sweep"),
    "What does a log of requests say?": ("forecast", "replay", "fit", "backtest"),
    "What should a request pay, and which should be refused?": ("prices", "markup", "optimize"),
    "Do the claims of Jormakka and Ghosh's paper hold?": ("validate",),
    "Help": ("--help", "--version"),
}


def group_commands(app: App) -> None:
    """List each command under its question, in the order of `QUESTIONS`."""
    for place, (question, names) in enumerate(QUESTIONS.items()):
        group = Group(question, sort_key=place)
        for rank, name in enumerate(names):
            app[name].group, app[name].sort_key = group, rank
