verdicts: [differs]
