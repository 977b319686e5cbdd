from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("connections", "0001_initial"),
    ]

    operations = [
        migrations.AlterField(
            model_name="auditevent",
            name="action",
            field=models.CharField(
                choices=[
                    ("connect", "Connected"),
                    ("relink", "Relinked"),
                    ("refusal", "Refused"),
                    ("refresh_failure", "Renewal failed"),
                    ("disconnect", "Disconnected"),
                    ("revocation_failure", "Could not revoke"),
                    ("approval", "Approved"),
                    ("approval_ended", "Approval ended"),
                    ("release", "Token released"),
                    ("gateway_read", "Read"),
                    ("gateway_write", "Sent a change"),
                    ("session_closed", "Session closed"),
                    ("agent_change", "Agent changed"),
                ],
                max_length=30,
            ),
        ),
    ]
