#include "cli/suspension_view.h"

json_t *suspension_json(const reed_suspension *held) {
    if (!held)
        return json_null();
    json_t *fields = json_object();
    json_set_text(fields, "name", held->member);
    json_set_text(fields, "by", held->admin);
    json_set_time(fields, "since", held->since.seconds, held->since.nanoseconds);
    json_set_text(fields, "purpose", reed_suspension_purpose_name(held->purpose));
    json_set_public_texts(fields, "attributes", held->attributes);
    return fields;
}
