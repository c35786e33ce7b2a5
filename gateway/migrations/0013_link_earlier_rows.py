from django.db import migrations

# Of an earlier file, only a preview tells which line bore which reference.
LINK = """
    INSERT INTO gateway_takenrow (upload_id, line, request_id)
    SELECT DISTINCT upload.id, shown.line, request.id
    FROM gateway_upload AS upload
    JOIN gateway_previewedrow AS shown ON shown.upload_id = upload.id
    JOIN depository_request AS request
        ON request.sender = upload.party AND request.reference = shown.reference COLLATE "C"
    WHERE (upload.status = 'done' OR shown.line <= upload.taken_to_line)
        AND (request.kind = upload.kind OR upload.kind IN ('iso20022', 'iso15022'))
        AND NOT EXISTS (
            SELECT FROM gateway_uploadfault WHERE upload_id = upload.id AND line = shown.line
        )
"""


class Migration(migrations.Migration):
    dependencies = [("gateway", "0012_outcomes_of_rows")]

    operations = [migrations.RunSQL(LINK, migrations.RunSQL.noop)]
