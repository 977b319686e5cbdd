from django.apps import AppConfig


class BrokerConfig(AppConfig):
    name = "broker"
    verbose_name = "Agents"

    def ready(self) -> None:
        from broker import models
        from broker.approving import approvals, ceiling, consent, second_thoughts
        from connections.signals import account_ended, flow_finished, flow_returned, scopes_chosen
        from connectors.sync import synced

        synced.connect(models.expire_caches)
        account_ended.connect(approvals.end_with_account)
        flow_returned.connect(second_thoughts.refuse_if_changed)
        flow_finished.connect(consent.finish_after_flow)
        scopes_chosen.connect(ceiling.hold_agents_to)
