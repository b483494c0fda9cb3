/* call ENDPOINT [MUNGE_SOCKET]: for each line "TIMEOUT_MS OP ARGS" of its input, prints a line with the outcome. */
#include <qrmi_client.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int count, char **arguments) {
  qrmi_client *client = qrmi_client_new(count > 1 ? arguments[1] : NULL, count > 2 ? arguments[2] : NULL);
  char *line = NULL;
  size_t size = 0;
  while (getline(&line, &size, stdin) > 0) {
    int timeout_ms = atoi(strtok(line, " "));
    const char *op = strtok(NULL, " \n");
    const char *result = qrmi_client_call(client, op, strtok(NULL, "\n"), timeout_ms);
    if (result) printf("%s%s\n", result, qrmi_client_error_code(client));
    else printf("%s: %s\n", qrmi_client_error_code(client), qrmi_client_error_message(client));
    fflush(stdout);
  }
  free(line);
  qrmi_client_free(client);
  return 0;
}
