from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse

from broker import agents
from broker.models import Agent
from connections.admin.peoples_rows import TakesPeoplesRowsAlong
from connections.web import current_user
from connectors.errors import InvalidRequest
from connectors.scopes import split_scopes


class WordsField(forms.CharField):
    """A list, typed as words."""

    def prepare_value(self, value: Any) -> Any:
        return " ".join(value) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[str]:
        return split_scopes(super().clean(value))


class AgentForm(forms.ModelForm):  # type: ignore[type-arg]
    allowed_scopes = WordsField(
        required=False,
        widget=forms.Textarea(attrs={"rows": 4, "cols": 80}),
        help_text="The most that it may ask for, separated by spaces or commas. "
        "A scope that no connector knows is custom.",
    )
    providers = WordsField(required=False, help_text="Connector keys, such as github. Empty allows them all.")

    class Meta:
        model = Agent
        fields = (
            "agent_id",
            "description",
            "allowed_scopes",
            "providers",
            "allow_broader_token",
            "gateway_only",
            "user_token_audience",
        )
        help_texts = {
            "description": "People see this when the agent asks for their approval.",
            "allow_broader_token": "Lets a user give it a token that can do more than it asked for, "
            "once they have seen all that the token can do.",
            "gateway_only": "It is never given a provider's token, and must send its calls through the gateway.",
            "user_token_audience": "If set, it must show each person's own single sign-on token with this "
            "audience. If empty, it is believed about whom it serves.",
        }

    def clean(self) -> dict[str, Any]:
        fields = dict(super().clean() or {})
        # An agent limited to no provider also shows as empty, and saving must not lift that limit.
        if not fields.get("providers") and self.instance.providers != []:
            fields["providers"] = None
        try:
            return agents.checked(fields)
        except InvalidRequest as refusal:
            raise forms.ValidationError(refusal.message) from None


@admin.register(Agent)
class AgentAdmin(TakesPeoplesRowsAlong):
    form = AgentForm
    list_display = ("agent_id", "description", "scope_list", "allow_broader_token", "gateway_only")
    ordering = ("agent_id",)
    search_fields = ("agent_id",)
    actions = ("rotate_keys",)

    @admin.display(description="Allowed scopes")
    def scope_list(self, agent: Agent) -> str:
        return ", ".join(agent.allowed_scopes)

    def get_readonly_fields(self, request: HttpRequest, obj: Agent | None = None) -> tuple[str, ...]:
        return ("agent_id",) if obj else ()

    def save_model(self, request: HttpRequest, obj: Agent, form: AgentForm, change: bool) -> None:
        if change:
            agents.update(obj.agent_id, form.cleaned_data, current_user(request))
        else:
            created, obj.__dict__["new_key"] = agents.create(form.cleaned_data, current_user(request))
            obj.pk = created.pk
        for warning in agents.warnings_about(obj):
            self.message_user(request, warning, messages.WARNING)

    def response_add(
        self, request: HttpRequest, obj: Agent, post_url_continue: str | None = None
    ) -> HttpResponse:
        return self._show_keys(request, {obj.agent_id: obj.__dict__["new_key"]})

    def delete_model(self, request: HttpRequest, obj: Agent) -> None:
        agents.remove(obj, current_user(request))

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet[Agent]) -> None:
        for agent in queryset:
            self.delete_model(request, agent)

    @admin.action(description="Replace the key of each selected agent", permissions=["change"])
    def rotate_keys(self, request: HttpRequest, queryset: QuerySet[Agent]) -> HttpResponse:
        by = current_user(request)
        return self._show_keys(request, {agent.agent_id: agents.rotate_key(agent, by) for agent in queryset})

    def _show_keys(self, request: HttpRequest, keys: dict[str, str]) -> HttpResponse:
        """On a page of its own: a message would put the key in a cookie or the session."""
        context = self.admin_site.each_context(request) | {"title": "Copy the key now", "keys": keys.items()}
        return TemplateResponse(request, "broker/admin_keys.html", context)
