#ifndef QRMI_HARMLESS_H
#define QRMI_HARMLESS_H

/*
 * Makes text fit for one line of a log or a terminal, in place. A line break or a tab becomes a space. What a terminal
 * obeys, what reorders a line and what is not UTF-8 becomes a question mark.
 */
void qrmi_make_harmless(char *text);

#endif
