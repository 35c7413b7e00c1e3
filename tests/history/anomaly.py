"""The checker's verdict on a history that breaks a promise."""


class Anomaly(Exception):
    def __init__(self, name, explanation, *transactions):
        lines = [f"{name}: {explanation}", *dict.fromkeys(map(str, transactions))]
        super().__init__("\n    ".join(lines))
        self.name = name
