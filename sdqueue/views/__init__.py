"""Ways of showing a model or its solution. They read the results and change none.

graph                               a model as a networkx graph
diagram                             flow diagrams and state-transition diagrams
plots                               the measures through time
summary, sweep, staffing, file_run  results as text
comparison, log_check               a run beside a second solution, or beside a log
workbook                            a staffing plan as an Excel workbook
quantities                          how a number, a time and a margin are written
report                              a run as one interactive HTML page
figure, palette                     what all the pictures share
"""
