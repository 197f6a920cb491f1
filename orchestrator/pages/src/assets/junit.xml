{%- set deciding = checks | rejectattr("role", "eq", "ignored") | list -%}
{%- set broken = deciding | selectattr("role", "eq", "must-hold") | selectattr("result", "eq", "violated") | list
  + deciding | selectattr("role", "eq", "must-fail") | selectattr("malformed") | list -%}
{%- set intact = deciding | selectattr("role", "eq", "must-fail") | selectattr("result", "eq", "held") | list -%}
{%- set unknown = deciding | selectattr("result", "eq", "unknown") | list -%}
<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="{{ name }}" time="{{ seconds }}" tests="{{ checks | length + 1 }}" skipped="{{ checks | length - deciding | length }}"
    failures="{{ broken | length + intact | length + (verdict == 'fail') | int }}" errors="{{ unknown | length + (verdict == 'inconclusive') | int }}">
    <properties><property name="seed" value="{{ seed }}"/></properties>
    {%- for check in checks %}
    <testcase classname="{{ name }}" name="{{ check.name }}">
      {%- if check.role == "ignored" %}
      <skipped message="ignored; it was {{ check.result }}"/>
      {%- elif check in broken %}
      <failure message="violated">{{ check.witness.text }}</failure>
      {%- elif check in intact %}
      <failure message="it held, and was expected to fail"/>
      {%- elif check in unknown %}
      <error message="unknown">{{ check.note }}</error>
      {%- endif %}
      <system-out>{{ check.result }}; examined {{ check.examined }} {{ check.unit }}</system-out>
    </testcase>
    {%- endfor %}
    <testcase classname="{{ name }}" name="verdict" time="{{ seconds }}">
      {%- if verdict == "fail" %}
      <failure message="fail">{{ reasons | join("\n") }}</failure>
      {%- elif verdict == "inconclusive" %}
      <error message="inconclusive">{{ reasons | join("\n") }}</error>
      {%- endif %}
      <system-out>{{ warnings | join("\n") }}</system-out>
    </testcase>
  </testsuite>
</testsuites>
