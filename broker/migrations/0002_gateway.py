from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("broker", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="agent",
            name="gateway_only",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="approval",
            name="gateway_terms",
            field=models.JSONField(null=True),
        ),
        migrations.AddField(
            model_name="approval",
            name="token_withdrawn",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="consentrequest",
            name="delivery",
            field=models.CharField(default="token", max_length=20),
        ),
        migrations.AddField(
            model_name="consentrequest",
            name="gateway_only",
            field=models.BooleanField(default=False),
        ),
    ]
