"""The penalised fit: problem, penalty and tuning. Nothing here knows of debiasing."""
